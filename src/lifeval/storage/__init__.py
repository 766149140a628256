"""Places on disks and object storage, and atomic writes. It knows no insurance."""
