"""The live loop: it feeds the inspection, raises alarms, stores and publishes."""
