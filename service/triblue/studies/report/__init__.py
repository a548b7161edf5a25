"""Results as files: one offline HTML page, written so that nothing is lost if that fails."""
