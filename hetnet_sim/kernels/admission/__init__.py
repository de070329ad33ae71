"""Which links an array serves, when each gets its SINR target or nothing."""
