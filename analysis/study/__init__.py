"""From a folder of recordings to reports and exports."""
