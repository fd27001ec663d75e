//! Names of datums, which ESRI and EPSG spell differently.

/// A geographic CRS's EPSG code, and ESRI's name for its datum without the leading `D_`.
#[rustfmt::skip]
pub(super) const ESRI_DATUMS: &[(u64, &str)] = &[
    (4326, "WGS_1984"), (4322, "WGS_1972"), (4324, "WGS_1972_BE"), (4258, "ETRS_1989"),
    (4269, "North_American_1983"), (4267, "North_American_1927"),
    (4152, "North_American_1983_HARN"), (4617, "North_American_1983_CSRS"),
    (4759, "NAD_1983_NSRS2007"), (6318, "NAD_1983_2011"), (4283, "GDA_1994"), (7844, "GDA2020"),
    (4202, "Australian_1966"), (4203, "Australian_1984"), (4167, "NZGD_2000"),
    (4272, "New_Zealand_1949"), (4277, "OSGB_1936"), (4171, "RGF_1993"), (4275, "NTF"),
    (4289, "Amersfoort"), (4149, "CH1903"), (4150, "CH1903+"), (4313, "Belge_1972"),
    (4314, "Deutsches_Hauptdreiecksnetz"), (4312, "MGI"), (4230, "European_1950"),
    (4265, "Monte_Mario"), (4156, "S_JTSK"), (4619, "SWEREF99"), (4124, "RT_1990"),
    (4173, "IRENET95"), (4299, "TM65"), (4300, "TM75"), (4121, "GGRS_1987"),
    (4237, "Hungarian_1972"), (4284, "Pulkovo_1942"), (4200, "Pulkovo_1995"),
    (4490, "China_2000"), (4214, "Beijing_1954"), (4610, "Xian_1980"), (4612, "JGD_2000"),
    (6668, "JGD_2011"), (4301, "Tokyo"), (3824, "TWD_1997"),
    (4674, "SIRGAS_2000"), (4618, "South_American_1969"), (4686, "MAGNA"),
    (4248, "Provisional_S_American_1956"), (4148, "Hartebeesthoek_1994"),
    (4611, "Hong_Kong_1980"), (4757, "SVY21"), (4141, "Israel"), (4756, "Vietnam_2000"),
    (4747, "Greenland_1996"), (4179, "Pulkovo_1942_Adj_1958"), (4178, "Pulkovo_1942_Adj_1983"),
    (4170, "SIRGAS"), (4483, "Mexican_Datum_of_1993"), (4218, "Bogota"), (4245, "Kertau"),
    (4659, "Islands_Network_1993"), (5324, "Islands_Network_2004"), (4661, "Latvia_1992"),
    (4737, "Korea_Geodetic_Datum_2002"), (4737, "Korea_2000"), (6668, "JGD_2024"),
    (4669, "Lithuania_1994"), (4761, "Croatian_Terrestrial_Reference_System"),
];

/// A name's words in lower case, with `NAD83` and `NAD_1983` both as `nad`, `83`.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_digit = false;
    for c in name.strip_prefix("D_").unwrap_or(name).chars() {
        if c.is_ascii_digit() != after_digit {
            spaced.push(' ');
        }
        after_digit = c.is_ascii_digit();
        spaced.push(if c.is_alphanumeric() || c == '+' { c.to_ascii_lowercase() } else { ' ' });
    }
    spaced
        .split_whitespace()
        .filter(|word| !["datum", "ensemble", "of"].contains(word))
        .map(|word| word.strip_prefix("19").filter(|year| year.len() == 2).unwrap_or(word).into())
        .collect()
}

/// What is left of a name without the differences that never change its meaning.
pub(super) fn key(name: &str) -> String {
    words(name).concat()
}

/// A name as ESRI's WKT allows it.
pub(super) fn underscored(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric() && c != '+');
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}
