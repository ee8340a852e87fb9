"""Results as people take them away: text, files, figures and HTML reports."""
