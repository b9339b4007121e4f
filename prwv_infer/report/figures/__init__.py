"""Figures. A chart draws on given axes and returns its numbers; a figure fills a page and adds a caption."""
