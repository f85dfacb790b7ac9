"""The soundness campaign: random systems go through srgopt, and a second model judges the results.

`kinds` is the table of what is drawn. Only `studies` imports srgopt, and only its public names.
"""
