<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE staff SYSTEM "staff.dtd">
<staff>
  <dept name="Hedges">
    <person pid="1" name="Ash"/>
    <person pid="2" name="Birch"/>
  </dept>
  <dept name="Orchards">
    <person pid="3" name="Cedar"/>
  </dept>
  <paper pid="1" title="On Laying Hedges" year="1998"/>
  <paper pid="2" title="On Laying Hedges" year="1998"/>
  <paper pid="1" title="Grafts" year="2001"/>
  <book title="The Woven Tree">
    <author printed="2004">Ash</author>
    <author>Cedar</author>
  </book>
</staff>
