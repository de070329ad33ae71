"""The links of the network. Each joins a scheduler to the traffic that it carries."""
