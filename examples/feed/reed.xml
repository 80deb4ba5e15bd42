<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up course. -->
<root>
  <course>
    <reg_num>10001</reg_num><subj>BIOL</subj><crse>240</crse><sect>F01</sect>
    <title>Hedgerow Ecology</title><units>1.0</units><instructor>Hawthorn</instructor>
    <days>M-W</days><time><start_time>09:00AM</start_time><end_time>10:20</end_time></time>
    <place><building>BIO</building><room>19</room></place>
  </course>
</root>
