"""The method `paper`: the published rule, which certifies nothing."""
