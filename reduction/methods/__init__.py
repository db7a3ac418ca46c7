"""The methods. Each module that defines `METHOD` is one, named as the module with dashes."""
