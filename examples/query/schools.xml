<schools>
  <school><dir>Smith</dir><zip>91220</zip></school>
  <school><dir>Hart</dir><zip>91223</zip></school>
  <school><dir>Bar</dir><zip>91220</zip></school>
</schools>
