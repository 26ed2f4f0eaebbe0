"""Sizes past which input is refused at once. All lie well above real use."""

FILE_BYTES = 5_000_000
YAML_VALUES = 1_000_000  # counted with every alias expanded
YAML_DEPTH = 40
DIAGRAM_DEPTH = 16  # files that name other diagram files
BLOCKS = 20_000  # counted with every subsystem expanded
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 60
CHANNELS = 200_000  # of one signal, so also nodes times fields of one mesh
INSTANTS = 20_000_000  # hits, known jumps, fixed steps and output times of one run
VALUES = 200_000_000  # recorded by one run, and likewise drawn at random
RUNS = 1_000_000  # of one study
EVENTS = 1_000_000  # that one condition may be on course for in one run
