"""Frozen, validated data: network, converters, scenario and operating point."""
