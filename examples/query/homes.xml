<homes>
  <home id="h1"><addr>La Jolla</addr><zip>91220</zip><price>1250000</price></home>
  <home id="h2"><addr>El Cajon</addr><zip>91223</zip><price>480000</price></home>
  <home id="h3"><addr>Julian</addr><zip>92036</zip><price>395000</price></home>
</homes>
