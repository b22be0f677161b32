"""relstudy: how likely is a design to fail?"""
