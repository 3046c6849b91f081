// The payload SRAM and the memory for rings and staging: two RAMs, or the two halves of one.
//
// In one RAM the payload goes first, as the core's port cannot wait. The memory's read data is
// valid only in the cycle after the access.

module pf_board_rams #(
    parameter int SramBits   = 18,
    parameter int MemoryBits = 15,
    parameter int OneRam     = 0
) (
    input logic clk_i,

    input  logic                sram_access_i,
    input  logic                sram_write_i,
    input  logic [SramBits-4:0] sram_address_i,
    input  logic [        63:0] sram_wdata_i,
    output logic [        63:0] sram_rdata_o,

    output logic                  free_o,
    input  logic                  access_i,
    input  logic [           7:0] lanes_i,
    input  logic [MemoryBits-4:0] address_i,
    input  logic [          63:0] wdata_i,
    output logic [          63:0] rdata_o
);

  if (OneRam != 0) begin : gen_one
    logic fresh_q;
    logic [63:0] held_q;

    assign free_o = !sram_access_i;
    assign sram_rdata_o = fresh_q ? rdata_o : held_q;
    always_ff @(posedge clk_i) {fresh_q, held_q} <= {sram_access_i, sram_rdata_o};

    pf_sram #(
        .AddressBits(SramBits - 2)
    ) u_both (
        .clk_i,
        .access_i (sram_access_i || access_i),
        .lanes_i  (sram_access_i ? {8{sram_write_i}} : lanes_i),
        .address_i(sram_access_i ? {1'b0, sram_address_i} : {1'b1, (SramBits - 3)'(address_i)}),
        .wdata_i  (sram_write_i ? sram_wdata_i : wdata_i),
        .rdata_o
    );
  end else begin : gen_two
    assign free_o = 1'b1;

    pf_sram #(
        .AddressBits(SramBits - 3),
        .Lanes(1)
    ) u_payload (
        .clk_i,
        .access_i (sram_access_i),
        .lanes_i  (sram_write_i),
        .address_i(sram_address_i),
        .wdata_i  (sram_wdata_i),
        .rdata_o  (sram_rdata_o)
    );

    pf_sram #(
        .AddressBits(MemoryBits - 3)
    ) u_memory (
        .clk_i,
        .access_i,
        .lanes_i,
        .address_i,
        .wdata_i,
        .rdata_o
    );
  end

endmodule
