"""`ccd-station upgrade`: brings the files that a station folder was given up to date."""
