"""Opens a file in QGIS offscreen, draws two zoom levels and identifies a feature.

    GDAL_DRIVER_PATH=target/gdal python3 interop/in_qgis.py FILE FOLDER

It needs the Python that has QGIS's bindings, and leaves its pictures in FOLDER.
"""

import os
import sys
import tempfile

from qgis.core import QgsApplication, QgsVectorLayer
from qgis.gui import QgsMapCanvas, QgsMapToolIdentify


def drawn(canvas):
    canvas.refresh()
    canvas.waitWhileRendering()
    QgsApplication.processEvents()
    return canvas.grab().toImage()


def check(path, folder):
    layer = QgsVectorLayer(path, "layer", "ogr")
    assert layer.isValid() and layer.dataProvider().storageType() == "SpatialParquet"
    canvas = QgsMapCanvas()
    canvas.resize(1000, 600)
    canvas.setDestinationCrs(layer.crs())
    canvas.show()
    blank = drawn(canvas)
    canvas.setLayers([layer])
    canvas.zoomToFullExtent()
    whole = drawn(canvas)
    assert whole.save(f"{folder}/whole.png") and whole != blank

    feature = layer.getFeature(layer.featureCount() // 2)
    spot = feature.geometry().pointOnSurface()
    canvas.setCenter(spot.asPoint())
    canvas.zoomByFactor(0.01)
    near = drawn(canvas)
    assert near.save(f"{folder}/near.png") and near not in (blank, whole)

    tool = QgsMapToolIdentify(canvas)
    pixel = canvas.getCoordinateTransform().transform(spot.asPoint())
    found = tool.identify(round(pixel.x()), round(pixel.y()), [layer], tool.TopDownAll)
    assert (feature.id(), feature.attributes()) in [
        (own.mFeature.id(), own.mFeature.attributes()) for own in found
    ]
    print(layer.featureCount(), layer.crs().authid(), feature.id(), feature.attributes())


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    # With no profile and no main window, QGIS fetches no news and looks for no updates.
    with tempfile.TemporaryDirectory() as profile:
        application = QgsApplication([], True, profile)
        application.initQgis()
        check(*sys.argv[1:])
