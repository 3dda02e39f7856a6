"""Length-SRA: stock reduction analysis from catch at length (Wor, van Poorten, Licandeo & Walters 2018)."""
