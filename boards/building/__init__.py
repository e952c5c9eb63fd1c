"""From a folder of C to a firmware image that is known to fit."""
