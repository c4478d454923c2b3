"""What every view is made of: controls, tables, dialogs and background jobs."""
