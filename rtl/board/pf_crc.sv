// The CRC-32 of Ethernet and zlib, a bit a cycle. `crc_o` is valid nine cycles after `add_i`, and
// is not yet inverted.

module pf_crc (
    input logic clk_i,

    input  logic        clear_i,
    input  logic        add_i,
    input  logic [ 7:0] data_i,
    output logic [31:0] crc_o
);

  localparam logic [31:0] Polynomial = 32'hEDB8_8320;

  logic [3:0] bits_q;

  always_ff @(posedge clk_i) begin
    if (clear_i) begin
      crc_o  <= '1;
      bits_q <= '0;
    end else if (add_i) begin
      crc_o[7:0] <= crc_o[7:0] ^ data_i;
      bits_q     <= 4'd8;
    end else if (bits_q != '0) begin
      crc_o  <= (crc_o >> 1) ^ (crc_o[0] ? Polynomial : '0);
      bits_q <= bits_q - 4'd1;
    end
  end

endmodule
