"""All widgets share these modules: the session, background jobs, docks, dialogs and small controls."""
