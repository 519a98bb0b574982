"""The names and colours with which a GIS shows ``dominant`` as a map of classes."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr

from scene_unmix.results.colours import material_colours
from scene_unmix.results.contents import class_flags

# A colour table needs a band of bytes, in which this stands for no data.
NO_CLASS = 255
# The columns of an attribute table, with GDAL's codes for the type and for the use of each.
_COLUMNS = (("Value", 0, 5), ("Name", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8))


@dataclass(frozen=True)
class Legend:
    """The name and the colour, as three bytes, of each value from 0."""

    names: list[str]
    colours: list[list[int]]

    @classmethod
    def of(cls, result: xr.Dataset) -> "Legend":
        """Describe the values of a result's ``dominant``, which must number its materials."""
        if "material" not in result.dims:  # As in result[["dominant"]].
            flags = result["dominant"].attrs.get("flag_meanings", "").split()
            result = result.assign_coords(material=flags)
        names = [
            "".join(letter if letter.isprintable() else " " for letter in str(name))
            for name in result["material"].values
        ]
        return cls(names, (255 * material_colours(result)).round().astype(int).tolist())

    def write_beside(self, path: Path, bands: list[int]) -> None:
        """Write the ``.aux.xml`` in which GDAL keeps a GeoTIFF's categories and attribute table."""
        root = Element("PAMDataset")
        for number in bands:
            band = SubElement(root, "PAMRasterBand", band=str(number))
            categories = SubElement(band, "CategoryNames")
            table = SubElement(band, "GDALRasterAttributeTable", tableType="thematic")
            for index, column in enumerate(_COLUMNS):
                field = SubElement(table, "FieldDefn", index=str(index))
                for tag, text in zip(("Name", "Type", "Usage"), column, strict=True):
                    SubElement(field, tag).text = str(text)
            for value, (name, colour) in enumerate(zip(self.names, self.colours, strict=True)):
                SubElement(categories, "Category").text = name
                row = SubElement(table, "Row", index=str(value))
                for cell in (value, name, *colour):
                    SubElement(row, "F").text = str(cell)
        ElementTree(root).write(f"{path}.aux.xml", encoding="utf-8")


def with_dominant(result: xr.Dataset) -> xr.Dataset:
    """Give a result the ``dominant`` that its ``cover`` implies."""
    cover = result["cover"]
    leader = cover.fillna(0).argmax("material").astype(np.float32)  # type: ignore[union-attr]
    dominant = leader.where(cover.notnull().all("material"))
    known = result["dominant"].attrs if "dominant" in result else {}
    dominant.attrs = known | class_flags(result["material"].values)
    return result.assign(dominant=dominant)
