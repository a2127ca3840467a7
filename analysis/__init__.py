"""Frequency response, interaction measures, stability and margins, all with exact delays."""
