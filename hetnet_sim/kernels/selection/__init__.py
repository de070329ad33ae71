"""Cell selection between macro stations and SAPs, by the rates that users can expect."""
