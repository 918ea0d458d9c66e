"""How large a study may be. Each size is checked before the memory for it is taken."""

MAX_FILE_BYTES = 1_000_000
MAX_NESTING = 32
MAX_ITEMS = 100_000
"""Keys and values in a study file, once its aliases are expanded."""
MAX_PARAMETERS = 100
"""Parameters and contexts together."""
MAX_SCENARIOS = 50
MAX_CONDITIONS = 100
"""The names in `scenarios` and `simulator.vary` together."""
MAX_LIMITS = 50
MAX_MEASURES = 100
MAX_LOOPS = 16
MAX_OBJECTIVES = 4
MAX_RULES = 50
MAX_RULE_LENGTH = 1_000
MAX_POWER = 10
MAX_VALUES = 10_000
MAX_CATEGORIES = 200
"""Each category is an input of its own to the model."""
MAX_NAME_LENGTH = 100
MAX_GRID_POINTS = 2_000_000
MAX_BUDGET = 1_000_000
MAX_WORKERS = 1_024
MAX_TABLE_BYTES = 50_000_000
MAX_WORKBOOK_BYTES = 100_000_000
"""Once it is unpacked."""
MAX_PAST_TRIALS = 20_000
