<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up course. -->
<root>
  <course>
    <footnote/><sln>20002</sln><prefix>HORT</prefix><crs>310</crs><lab/><sect>01</sect>
    <title>ORCHARD ECOLOGY</title><credit>3.0</credit>
    <days>TU,TH</days><times><start>9:10</start><end>10:25</end></times>
    <place><bldg>JSNH</bldg><room>22</room></place>
    <instructor>LINDEN</instructor><limit>0030</limit><enrolled>0030</enrolled>
  </course>
</root>
