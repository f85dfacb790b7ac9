"""The method `paper`: the published rule, which certifies nothing."""

from srgopt.certification.paper.regions import paper_regions as paper_regions
