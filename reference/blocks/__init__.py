"""The blocks' float twins. Each module has its partner in `fixedpoint.blocks`."""
