/** Which features the map shows, and which attribute colours them. An empty text means none. */
export interface Style {
  colour: string;
  filter: string;
}

/** The parts of TileJSON that the page reads. */
export interface TileJson {
  name: string;
  tiles: string[];
  maxzoom: number;
  bounds: [number, number, number, number];
  vector_layers: { id: string; fields: Record<string, string> }[];
  spq: {
    rows: number;
    columns: string[];
    overviewColumns: string[];
    hasPoints: boolean;
    /** Why the data is drawn in its own plane, if it is. */
    plane: string | null;
  };
}

/** One feature's attributes, as names and texts. */
export type Row = [string, string | null][];

/** Where the page gets its data: from `spq view`, or from a file that the browser reads itself. */
export interface Source {
  /** Rejects a style that the data cannot have, such as one with a mistake in its filter. */
  describe(style: Style): Promise<TileJson>;
  identify(place: [number, number], zoom: number, style: Style): Promise<Row[]>;
  /** The exact features within some longitudes and latitudes, as GeoJSON. */
  save?(bounds: [number, number, number, number], style: Style): Promise<Blob>;
}
