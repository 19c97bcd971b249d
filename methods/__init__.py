"""The statistics behind simstudy. Users import these names from `simstudy`."""
