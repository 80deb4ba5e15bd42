<watchlist>
  <entry term="GO:0003824" owner="enzymes"/>
  <entry term="GO:0005215" owner="membranes"/>
</watchlist>
