"""The lark grammar of the `.cmp` language."""
