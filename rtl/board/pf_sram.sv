// A single-port RAM of 64-bit words, in the shape that both block RAM and the iCE40's SPRAM have.
//
// `rdata_o` follows a read by one cycle, and holds until the next access.

module pf_sram #(
    parameter int AddressBits = 10,
    parameter int Lanes       = 8    // Parts of a word that can be written alone.
) (
    input logic clk_i,

    input  logic                   access_i,
    input  logic [      Lanes-1:0] lanes_i,    // The parts to write. None for a read.
    input  logic [AddressBits-1:0] address_i,
    input  logic [           63:0] wdata_i,
    output logic [           63:0] rdata_o
);

  localparam int LaneBits = 64 / Lanes;

  logic [63:0] words[2**AddressBits];

  always_ff @(posedge clk_i) begin
    if (access_i) begin
      for (int i = 0; i < Lanes; i++) begin
        if (lanes_i[i]) words[address_i][LaneBits*i+:LaneBits] <= wdata_i[LaneBits*i+:LaneBits];
      end
      if (lanes_i == '0) rdata_o <= words[address_i];
    end
  end

endmodule
