"""A surface code on transmons: named controls, coherent errors that add as angles, and defects."""
