"""An invented town: as a site, and as the regulator's lists."""

import openpyxl
import pymap3d
from pyproj import Transformer

from soop_protocol import Beacon, Place, Site

CENTRE = 51.5074, -0.1278
ALT_M = 15.0
BANDS_HZ = {"dab": 1536e3, "dvbt": 7.61e6, "fm": 200e3}
MASTS = {
    "north": (5, 12),
    "east": (80, 18),
    "south": (170, 9),
    "west": (260, 15),
    "fell": (315, 24),
}
"""The bearing of each, and its range in kilometres."""


def place(bearing_deg, km, alt_m=ALT_M):
    lat, lon, _ = pymap3d.aer2geodetic(bearing_deg, 0, 1e3 * km, *CENTRE, 0)
    return Place(lat=lat, lon=lon, alt=alt_m)


BASE, ROVER = place(0, 0), place(48, 2)


def beacon(name, where, kind, mhz, power_w, **keys):
    signal = {"kind": kind, "frequency": mhz * 1e6, "bandwidth": BANDS_HZ[kind], "power": power_w}
    return Beacon(id=name, **dict(place(*where, alt_m=200)), **signal | keys)


def network(mhz=225.648, masts=MASTS, power_w=2e3):
    return [
        beacon(f"{name}-{mhz}", MASTS[name], "dab", mhz, power_w, network="one", tii=(7, 2 * n + 1))
        for n, name in enumerate(masts)
    ]


def television(first_mhz=474, masts=MASTS, power_w=1e3, **keys):
    return [
        beacon(f"{name}-{mhz}", MASTS[name], "dvbt", mhz, power_w, **keys)
        for name, mhz in zip(masts, range(first_mhz, 900, 16), strict=False)
    ]


def site_of(*beacons, anchored=True, **settings):
    anchor = {"id": "a", **dict(BASE)} if anchored else None
    return Site(beacons=beacons, **{"agent_alt": ALT_M, "anchor": anchor} | settings)


def write_lists(folder):
    """Ofcom's three files. Their frequencies are light enough to be emulated at a radio's pace."""
    to_grid = Transformer.from_crs(4326, 27700)
    fm = ["Station,Site,Frequency,Site Ht,In-Use Aerial Ht,In-UseERP/HP,In-Use ERP/VP,Lat,Long"]
    dab = [
        "Ensemble,EID,Site,Freq.,TII Main Id (Hex),TII Sub Id (Hex),Site Height,In-Use Ae Ht,"
        "In-Use ERP Total,Lat,Long"
    ]
    book = openpyxl.Workbook()
    titles = "Site Name,GBNGR,IrishGR,Site Height (m),Average Antenna Height (m),PSB1 Channel"
    book.active.append([*titles.split(","), "PSB1 Offset", "PSB1 ERP (kW)", "Notes"])
    for n, (name, where) in enumerate(MASTS.items()):
        at = place(*where)
        lat_lon = f"{at.lat_deg:.6f},{at.lon_deg:.6f}"
        fm.append(f"Radio {n},{name},{89 + 3 * n}.1,100,100,1,1,{lat_lon}")
        dab.append(
            f"Mux {n},C1A{n},{name},{(174928 + 6848 * n) / 1e3},07,0{n + 1},100,100,2,{lat_lon}"
        )
        east_m, north_m = to_grid.transform(at.lat_deg, at.lon_deg)
        reference = f"TQ{int(east_m - 500e3) // 10:04}{int(north_m - 100e3) // 10:04}"
        book.active.append([name, reference, None, 100, 100, 21 + 2 * n, None, 1, None])
    (folder / "TxParamsVHF.csv").write_text("\n".join(fm))
    (folder / "TxParamsDAB.csv").write_text("\n".join(dab))
    book.save(folder / "700-plan-clearance.xlsx")
