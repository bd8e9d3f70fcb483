"""The checks and measurements that `gpublast doctor` makes."""
