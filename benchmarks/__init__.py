"""Measurements of the package against its peers. Each folder is one command.

So are `joining` and `report`. `data` and `mosaic` give them their scenes.
"""
