<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up course. -->
<root>
  <course_listing>
    <note/><course>204-315</course><title>URBAN ECOLOGY</title><credits>3</credits><level>U</level>
    <restrictions/>
    <section_listing>
      <section_note/><section>Lc 001</section>
      <days>MW</days><hours><start>2:00pm</start><end>3:15pm</end></hours>
      <bldg_and_rm><bldg>LAP</bldg><rm>250</rm></bldg_and_rm><instructor>Hornbeam</instructor>
    </section_listing>
  </course_listing>
</root>
