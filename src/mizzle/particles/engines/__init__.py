"""The ways of advancing superdroplets: a folder for each, behind `engine.Engine`."""
