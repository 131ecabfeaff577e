"""Sections that study the methods: their errors, their coverage, and where they stop being cheap."""
