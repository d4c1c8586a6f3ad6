"""Limits well above real use. Past one, a delivery is refused before memory grows."""

MOST_COLUMNS = 20_000
MOST_LINE_BYTES = 2_000_000
MOST_TITLE_ROWS = 200
MOST_LEVELS = 1_000
MOST_DOMAINS = 1_000_000
MOST_DESIGN_COLUMNS = 2_000
MOST_DESIGN_VALUES = 1_000_000_000  # rows times design columns: 8 GB
MOST_DISTINCT_UNITS = 50_000_000  # of a register that is held in memory
MOST_PLACES = 10_000_000  # domains by clusters by household sizes, of one that is streamed
MOST_UNPACKED_BYTES = 20_000_000_000
MOST_PACKING = 250  # times smaller; a table packs 5 to 50 times
UNQUESTIONED_BYTES = 50_000_000  # a file up to this size may pack any number of times
MOST_MAP_BYTES = 2_000_000_000
MOST_CELLS = 50_000_000  # of a PC-Axis or JSON-stat table
MOST_CUBE_BYTES = 500_000_000
