"""Descriptions of the topics for other tools: Home Assistant and AsyncAPI."""
