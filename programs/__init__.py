"""The mathematical forms in which a model reaches a solver. They know nothing about pensions."""
