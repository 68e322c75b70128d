from ..de import DE
class GPSADE(DE):
    name="gpsade"
