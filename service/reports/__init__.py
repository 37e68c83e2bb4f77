"""Reports and exports of a campaign, from the database or from a file."""
