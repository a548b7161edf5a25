"""An analysis for people: tables for the terminal, and the page with its figures."""
