"""The backends that ship with beckmann, found through the `beckmann.backends` entry points."""
