"""Results as people see them: text, figures, pages and exports."""
