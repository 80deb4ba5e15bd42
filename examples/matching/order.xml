<Order date="2024-05-06">
  <BillToParty>
    <OrderContact><ContactName>Cathy</ContactName></OrderContact>
    <ReceivingContact><ContactName>Bob</ContactName></ReceivingContact>
    <OtherContact><ContactName>Alice</ContactName></OtherContact>
  </BillToParty>
  <SellerParty><ContactName>Dave</ContactName></SellerParty>
  <Item><Descr>Hornbeam</Descr><Qty>40</Qty><UnitPrice>18.50</UnitPrice></Item>
  <Item><Descr>Twine</Descr><Qty>2</Qty><UnitPrice>3.20</UnitPrice></Item>
</Order>
