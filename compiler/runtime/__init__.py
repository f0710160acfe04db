"""The code that generated modules embed, and that the library runs their equations with.

Every file here needs numpy alone. They are joined into one module, so top-level names must be unique across
them, and imports from each other take the form `from cmpc.compiler.runtime.file import name`.
"""
