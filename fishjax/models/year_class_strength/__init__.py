"""Individual-based year-class strength (Thanassekos, Latour & Fabrizio 2016), and its population simulator."""
