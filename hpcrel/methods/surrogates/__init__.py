"""Methods that replace a costly model by a cheap one."""
