"""Files as instruments, archives and other models write them."""
